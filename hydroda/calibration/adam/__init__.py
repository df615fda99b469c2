"""Training the LSTM across catchments."""

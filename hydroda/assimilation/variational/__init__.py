"""Variational assimilation: 4D-Var for conceptual models, backpropagation for the LSTM."""

from hydroda.cli import main

main()

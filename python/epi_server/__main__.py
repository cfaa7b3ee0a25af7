from epi_server.cli import main

main()

from epi_volunteer.cli import main

main()

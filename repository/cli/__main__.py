from repository.cli.main import main

main()

from evi_service.app.cli import main

main()

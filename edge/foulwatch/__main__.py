from foulwatch.cli import main

main()

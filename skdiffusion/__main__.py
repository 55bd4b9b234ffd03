from skdiffusion.cli import main

main()

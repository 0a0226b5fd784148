from hfpl_patch.cli import main

main()

"""python -m caws_dist is the `caws` command."""

from caws_dist.cli import main

if __name__ == "__main__":
    main()

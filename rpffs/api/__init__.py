"""The Python interface. Its names are public only as `rpffs` itself offers them."""

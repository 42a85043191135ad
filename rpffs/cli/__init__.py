"""Internal. Arguments in, words out: a module per command."""

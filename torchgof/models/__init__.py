"""Built-in models. Any object with the methods of a torch distribution is a model too."""

__all__: list[str] = []

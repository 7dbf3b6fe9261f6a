"""Version 1 of the JSON API. Routes and fields are only ever added."""

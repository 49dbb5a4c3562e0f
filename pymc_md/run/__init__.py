"""From a model to a result: preparing it, running its chains, and recording their draws."""

"""The methods of ``MultiDomainSearch``, by what they answer, and its pickled form."""

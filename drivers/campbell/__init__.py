"""Campbell Scientific CR300, CR1000(X) and CR6, through their web API."""

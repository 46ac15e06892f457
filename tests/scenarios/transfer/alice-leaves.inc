# Alice hears of success and hangs up. On a slow machine Baton's own BYE may come first.
alice <= NOTIFY frag=200
alice auto bye
alice => BYE

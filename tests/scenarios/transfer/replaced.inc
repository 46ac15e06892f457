# Bob follows a REFER with Replaces, and carol ends the call that was replaced.
bob/2 calls carol/2 referred
alice auto bye
carol auto bye
carol => BYE
bob => NOTIFY frag=200
bob <= BYE
bob <-> carol

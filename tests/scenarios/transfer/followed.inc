# Bob follows the REFER, and carol answers.
bob/2 calls carol referred
bob => NOTIFY frag=200
bob <= BYE
bob <-> carol

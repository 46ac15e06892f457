# Alice has bob on hold, and talks to carol.
bob calls alice
POST /v1/transfers 202 {"leg": "$alice.leg", "kind": "consult", "to": "$carol"} | id -> t
carol <= INVITE
alice <-> carol
until GET /v1/transfers/$t | state = consulting

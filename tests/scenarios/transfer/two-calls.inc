# Alice's phone has bob on hold, and a second call with carol.
bob calls alice
alice => bob INVITE sdp=sendonly
alice/2 calls carol
alice auto progress

bob calls alice/b
alice/b => bob INVITE sdp=sendonly
alice/c calls carol
alice auto reinvite
bob auto reinvite
carol auto reinvite

# The next flow has new phones for the same users.
alice => REGISTER | Contact: * | Expires: 0
bob => REGISTER | Contact: * | Expires: 0
carol => REGISTER | Contact: * | Expires: 0

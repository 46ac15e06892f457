package config

// userIndex finds a user among thousands. It notes which slice it was made
// for, since code may copy a Config and give the copy other users.
type userIndex struct {
	of     []User
	byName map[string]*User
}

func (c *Config) indexUsers() {
	c.users = userIndex{of: c.Users, byName: make(map[string]*User, len(c.Users))}
	for i := range c.Users {
		c.users.byName[c.Users[i].Name] = &c.Users[i]
	}
}

func (x userIndex) covers(users []User) bool {
	return len(users) > 0 && len(users) == len(x.of) && &users[0] == &x.of[0]
}

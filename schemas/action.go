package schemas

import "time"

// Action records one use of call control, done or refused.
type Action struct {
	ID   string `json:"id"`
	Verb string `json:"verb" doc:"Such as call, answer, clear, deflect, hold, retrieve, dtmf, transfer, conference or separate"`
	// By is "user:NAME" or "trunk:NAME" for SIP, "token:NAME" for HTTP, and "anonymous" where no credentials are needed.
	By     string    `json:"by" doc:"Who asked: user:NAME, trunk:NAME, token:NAME or anonymous"`
	Via    string    `json:"via" enum:"http,feature,remotecc" doc:"The front door that was used"`
	Party  string    `json:"party,omitempty" doc:"The address of record that was acted for"`
	Leg    string    `json:"leg,omitempty"`
	Call   string    `json:"call,omitempty"`
	Status int       `json:"status" doc:"The result as a SIP code"`
	Reason string    `json:"reason,omitempty" doc:"Why it was refused or failed, for people"`
	Time   time.Time `json:"time"`
}

// Gap records messages that are missing from the log because an edge's spool was full.
type Gap struct {
	Edge    string    `json:"edge"`
	Dropped uint64    `json:"dropped"`
	From    time.Time `json:"from"`
	To      time.Time `json:"to"`
}

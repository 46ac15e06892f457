// Package schemas is Baton's public contract: the records that its API returns
// and its events carry. Fields and values are added, and never renamed or removed.
package schemas

import "time"

// CallState is how far a call has come.
type CallState string

// The states of a call.
const (
	CallRinging  CallState = "ringing"
	CallAnswered CallState = "answered"
	CallEnded    CallState = "ended"
)

// Call is what one initial INVITE set up, forks included.
type Call struct {
	ID     string    `json:"id"`
	CallID string    `json:"call_id" doc:"The SIP Call-ID, which several calls may share"`
	State  CallState `json:"state" enum:"ringing,answered,ended"`
	From   string    `json:"from" doc:"The caller's address of record"`
	To     string    `json:"to" doc:"The address that was dialled"`
	Legs   []Leg     `json:"legs" nullable:"false"`
	// Transfers holds the ids of the transfers that touched this call.
	Transfers  []string  `json:"transfers" nullable:"false" doc:"Ids of the transfers that touched this call"`
	StartedAt  time.Time `json:"started_at"`
	AnsweredAt time.Time `json:"answered_at,omitzero" required:"false"`
	EndedAt    time.Time `json:"ended_at,omitzero" required:"false"`
	End        *CallEnd  `json:"end,omitempty"`
}

// EndReason is why a call ended.
type EndReason string

// The ways that a call ends.
const (
	EndHangUp    EndReason = "hangup"
	EndCancelled EndReason = "cancelled"
	EndRejected  EndReason = "rejected"
	EndReplaced  EndReason = "replaced"
	EndTimeout   EndReason = "timeout"
	EndError     EndReason = "error"
)

// CallEnd says how a call ended.
type CallEnd struct {
	Reason EndReason `json:"reason" enum:"hangup,cancelled,rejected,replaced,timeout,error"`
	Status int       `json:"status,omitempty" doc:"The final SIP response to the call's INVITE"`
	By     string    `json:"by,omitempty" doc:"The party that hung up or cancelled. Absent if Baton did, or nobody"`
}

// LegState is a dialog state of RFC 4235 section 3.7.1.
type LegState string

// The states of a leg.
const (
	LegTrying     LegState = "trying"
	LegProceeding LegState = "proceeding"
	LegEarly      LegState = "early"
	LegConfirmed  LegState = "confirmed"
	LegTerminated LegState = "terminated"
)

// LegReason is why a leg was terminated, in the words of RFC 4235 section 4.1.2.
type LegReason string

// The reasons for a terminated leg.
const (
	ReasonCancelled LegReason = "cancelled"
	ReasonRejected  LegReason = "rejected"
	ReasonReplaced  LegReason = "replaced"
	ReasonLocalBye  LegReason = "local-bye"
	ReasonRemoteBye LegReason = "remote-bye"
	ReasonError     LegReason = "error"
	ReasonTimeout   LegReason = "timeout"
)

// Direction says whether a leg's party sent the INVITE or received it.
type Direction string

// The directions of a leg.
const (
	Initiator Direction = "initiator"
	Recipient Direction = "recipient"
)

// Leg is one party's side of a dialog, as RFC 4235 sees it.
type Leg struct {
	ID        string    `json:"id"`
	Party     string    `json:"party" doc:"The address of record of this leg's party"`
	CallID    string    `json:"call_id"`
	LocalTag  string    `json:"local_tag" doc:"This party's tag. Empty until it has chosen one"`
	RemoteTag string    `json:"remote_tag"`
	Direction Direction `json:"direction" enum:"initiator,recipient"`
	State     LegState  `json:"state" enum:"trying,proceeding,early,confirmed,terminated"`
	Reason    LegReason `json:"reason,omitempty" enum:"cancelled,rejected,replaced,local-bye,remote-bye,error,timeout"`
	Status    int       `json:"status,omitempty" doc:"The SIP response that led to this state"`
	Holding   bool      `json:"holding" doc:"This party has the other on hold"`
	Peer      string    `json:"peer" doc:"The id of the leg that this one is connected to, or empty. After a splice it is in another call"`

	Contact       string    `json:"contact,omitempty" doc:"This party's remote target"`
	Device        string    `json:"device,omitempty" doc:"The public GRUU of this party's phone, if it registered an instance"`
	Remote        string    `json:"remote" doc:"The other party, as this one knows it"`
	RemoteName    string    `json:"remote_name,omitempty"`
	RemoteContact string    `json:"remote_contact,omitempty"`
	ReferredBy    string    `json:"referred_by,omitempty"`
	Replaces      *DialogID `json:"replaces,omitempty" doc:"The dialog that this leg's party was asked to replace"`
}

// DialogID names a SIP dialog as one of its parties sees it.
type DialogID struct {
	CallID    string `json:"call_id"`
	LocalTag  string `json:"local_tag"`
	RemoteTag string `json:"remote_tag"`
}

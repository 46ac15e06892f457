package schemas

import "time"

// TransferKind is the shape of a transfer.
type TransferKind string

// The kinds of transfer.
const (
	Blind    TransferKind = "blind"
	Consult  TransferKind = "consult"
	Attended TransferKind = "attended"
)

// TransferState is running, consulting, or one of four endings.
type TransferState string

// The states of a transfer.
const (
	TransferRunning    TransferState = "running"
	TransferConsulting TransferState = "consulting"
	TransferSucceeded  TransferState = "succeeded"
	TransferFailed     TransferState = "failed"
	TransferCancelled  TransferState = "cancelled"
	// TransferUnknown means that the far end never said, and the log shows nothing.
	TransferUnknown TransferState = "unknown"
)

// Ended reports whether the state is one of the four endings.
func (s TransferState) Ended() bool { return s != TransferRunning && s != TransferConsulting }

// Method is how an attempt connects the transferee.
type Method string

// The methods of a request and of an attempt.
const (
	// MethodAuto, in a request, tries REFER and falls back to a splice.
	MethodAuto   Method = "auto"
	MethodRefer  Method = "refer"
	MethodSplice Method = "splice"
	// MethodRecall, in an attempt, rings the transferor or the last resort after a failure.
	MethodRecall Method = "recall"
)

// Style is how a consultation is completed.
type Style string

// The styles of completing a consultation.
const (
	// StyleAttended hands the consultation call itself to the transferee.
	StyleAttended Style = "attended"
	// StyleExpose ends the consultation, and has the transferee call the target.
	StyleExpose Style = "expose"
	// StyleProtect has the target call the transferee, who never learns its address.
	StyleProtect Style = "protect"
)

// Origin says how a transfer came about.
type Origin string

// The origins of a transfer.
const (
	FromAPI   Origin = "api"
	FromPhone Origin = "phone"
	// FromController is a remote-control REFER.
	FromController Origin = "controller"
	// FromRelay is a REFER that Baton only relayed and watched. It has no workflow.
	FromRelay Origin = "relay"
)

// Transfer is the record of one transfer.
type Transfer struct {
	ID     string        `json:"id"`
	Kind   TransferKind  `json:"kind" enum:"blind,consult,attended"`
	State  TransferState `json:"state" enum:"running,consulting,succeeded,failed,cancelled,unknown"`
	Status int           `json:"status,omitempty" doc:"The SIP code of the result"`
	Reason string        `json:"reason,omitempty" doc:"Why it ended as it did, for people"`
	Stuck  bool          `json:"stuck" doc:"The current step has overstayed"`
	// Waiting is nil between steps and after the end.
	Waiting *Waiting `json:"waiting,omitempty"`
	Origin  Origin   `json:"origin" enum:"api,phone,controller,relay"`

	Leg        string `json:"leg" doc:"The id of the transferor's leg"`
	Transferor string `json:"transferor"`
	Transferee string `json:"transferee"`
	Target     string `json:"target"`

	Attempts    []Attempt `json:"attempts" nullable:"false"`
	Calls       []string  `json:"calls" nullable:"false" doc:"Ids of the calls that this transfer touched"`
	WorkflowURL string    `json:"workflow_url,omitempty" doc:"The workflow in the Temporal UI"`
	StartedAt   time.Time `json:"started_at"`
	EndedAt     time.Time `json:"ended_at,omitzero" required:"false"`
}

// Waiting says what a transfer is waiting for.
type Waiting struct {
	For   string    `json:"for" doc:"A phrase for people, such as: bob's final NOTIFY"`
	Since time.Time `json:"since"`
}

// Attempt is one try at connecting the transferee.
type Attempt struct {
	Method    Method    `json:"method" enum:"refer,splice,recall"`
	To        string    `json:"to"`
	Status    int       `json:"status,omitempty" doc:"The SIP code of its result. Absent while it runs, and if none came"`
	StartedAt time.Time `json:"started_at"`
}

// TransferRequest is the body of POST /v1/transfers.
type TransferRequest struct {
	Leg    string       `json:"leg" minLength:"1" doc:"The id of the transferor's leg"`
	Kind   TransferKind `json:"kind,omitempty" enum:"blind,consult,attended" default:"blind"`
	To     string       `json:"to,omitempty" doc:"The target's URI, for blind and consult"`
	With   string       `json:"with,omitempty" doc:"The transferor's leg in the other call, for attended"`
	Method Method       `json:"method,omitempty" enum:"auto,refer,splice" default:"auto"`
}

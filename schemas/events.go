package schemas

// The streams, and the subjects that they hold.
const (
	// StreamSIP is the log: every SIP message as a binary-mode CloudEvent, on baton.sip.<partition>.
	StreamSIP   = "BATON_SIP"
	SubjectsSIP = "baton.sip.*"
	// StreamEvents holds structured CloudEvents on baton.events.<noun>.<verb>.<partition>.
	StreamEvents   = "BATON_EVENTS"
	SubjectsEvents = "baton.events.>"
)

// The types in StreamSIP whose data is a SIP message.
const (
	TypeSIPReceived = "baton.sip.received.v1"
	TypeSIPSent     = "baton.sip.sent.v1"
)

// The types in StreamEvents whose data is a Call.
const (
	TypeCallStarted   = "baton.call.started.v1"
	TypeCallRinging   = "baton.call.ringing.v1"
	TypeCallAnswered  = "baton.call.answered.v1"
	TypeCallHeld      = "baton.call.held.v1"
	TypeCallRetrieved = "baton.call.retrieved.v1"
	// TypeCallUpdated is any other change to a live call, such as a fork that ends or a splice.
	TypeCallUpdated = "baton.call.updated.v1"
	// TypeCallEnded is a call's last event, and serves as its call detail record.
	TypeCallEnded = "baton.call.ended.v1"
)

// The types in StreamEvents whose data is a Transfer.
const (
	TypeTransferStarted    = "baton.transfer.started.v1"
	TypeTransferConsulting = "baton.transfer.consulting.v1"
	// TypeTransferAttempted is sent when an attempt starts.
	TypeTransferAttempted = "baton.transfer.attempted.v1"
	TypeTransferStuck     = "baton.transfer.stuck.v1"
	// TypeTransferUpdated is any other change to a transfer that has not ended.
	TypeTransferUpdated   = "baton.transfer.updated.v1"
	TypeTransferSucceeded = "baton.transfer.succeeded.v1"
	TypeTransferFailed    = "baton.transfer.failed.v1"
	TypeTransferCancelled = "baton.transfer.cancelled.v1"
	TypeTransferUnknown   = "baton.transfer.unknown.v1"
)

// The types in StreamEvents whose data is an Action.
const (
	TypeActionDone    = "baton.action.done.v1"
	TypeActionRefused = "baton.action.refused.v1"
)

// TypeLogGap is the type, in both streams, whose data is a Gap.
const TypeLogGap = "baton.log.gap.v1"

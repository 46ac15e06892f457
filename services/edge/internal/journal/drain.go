package journal

import (
	"errors"
	"slices"
	"time"
)

const (
	drainBatch = 256
	// drainTimeout is longer than a stall, so that a slow JetStream still gets the spool.
	drainTimeout = time.Second
	retryPause   = 50 * time.Millisecond
)

// drain is the state of moving the spool to JetStream, a batch at a time.
type drain struct {
	// batch has been read from the spool, and flight is the part of it being published.
	batch, flight []*pending
	sentAt        time.Time
	retryAt       time.Time
	// proven says that JetStream stored the last flight. Until then a flight is a
	// single entry, so that a stream that is just coming back cannot skip one.
	proven bool
	// failed says that the last flight failed, and finishing that this one empties the spool.
	failed, finishing bool
}

func (d *drain) deadline() time.Time {
	if len(d.flight) > 0 {
		return d.sentAt.Add(drainTimeout)
	}
	return d.retryAt
}

func (k *keeper) settleDrained(r result) {
	p := find(k.drain.flight, r.ticket)
	if p == nil {
		return
	}
	if errors.Is(r.err, errTooLarge) {
		k.log.Error("the journal dropped an entry", "call_id", p.Entry.CallID, "error", r.err)
		k.drop(p.Entry.Partition, p.Entry.Time)
		p.settled = true
	} else {
		p.settled = r.err == nil
	}
	if r.err != nil {
		k.retry(r.err)
	}
}

func (k *keeper) retry(cause error) {
	k.log.Debug("the journal cannot drain its spool yet", "cause", cause)
	k.sender.recall()
	k.drain = drain{batch: k.drain.batch, failed: true, retryAt: time.Now().Add(retryPause)}
}

func (k *keeper) advanceDrain(now time.Time) {
	d := &k.drain
	if len(d.flight) > 0 {
		if slices.ContainsFunc(d.flight, func(p *pending) bool { return !p.settled }) {
			if !now.Before(d.deadline()) {
				k.retry(errStalled)
			}
			return
		}
		d.flight, d.proven, d.failed = nil, true, false
	}
	if now.Before(d.retryAt) {
		return
	}
	if d.batch = slices.DeleteFunc(d.batch, func(p *pending) bool { return p.settled }); len(d.batch) == 0 {
		if d.batch = k.nextBatch(now); len(d.batch) == 0 {
			k.stopSpooling()
			return
		}
	}
	if d.flight, d.sentAt = d.batch, now; !d.proven {
		d.flight = d.batch[:1]
	}
	d.finishing = d.proven && k.spool.exhausted()
	k.sender.send(d.flight)
}

// nextBatch gives up the spool's space for the batch before, which is stored now.
func (k *keeper) nextBatch(now time.Time) []*pending {
	for {
		if err := k.spool.commit(); err != nil {
			k.log.Warn("the journal cannot tidy its spool, so entries may be repeated", "error", err)
		}
		if k.spool.empty() {
			// Gaps go straight from memory, because the disk may be why there are any.
			entries := k.gaps.entries()
			k.gaps.forget(entries)
			return entries
		}
		batch, err := k.spool.read(drainBatch)
		if err != nil {
			// Which partition it was for is lost with it.
			k.log.Error("the journal skipped a damaged part of its spool", "error", err)
			k.drop(0, now)
		}
		if len(batch) > 0 {
			return batch
		}
	}
}

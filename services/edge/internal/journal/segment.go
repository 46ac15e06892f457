package journal

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"strings"

	"github.com/baton-sip/baton/internal/ident"
)

// A segment file is the magic, a cursor and records. The cursor is the 32-bit
// offset of the first record that JetStream lacks, and its checksum. A record is
// a 32-bit length, a checksum, and that many bytes: a siplog.Entry as a line of
// JSON, and then its data as it is. Numbers are big-endian, checksums CRC-32C.
const (
	magicName     = "BATONSPOOL"
	magic         = magicName + "1\n"
	segmentHeader = int64(len(magic) + 8)
	recordHeader  = 8
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func appendChecksum(b, of []byte) []byte {
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(of, castagnoli))
}

func encodeCursor(offset int64) []byte {
	b := binary.BigEndian.AppendUint32(nil, uint32(offset))
	return appendChecksum(b, b)
}

func appendRecord(b []byte, p *pending) ([]byte, error) {
	entry := p.Entry
	entry.Data = nil
	payload, err := json.Marshal(&entry)
	if err != nil {
		return b, err
	}
	payload = append(append(payload, '\n'), p.Entry.Data...)
	return append(appendChecksum(binary.BigEndian.AppendUint32(b, uint32(len(payload))), payload), payload...), nil
}

// segment is one file of the spool. Records before offset have been read.
type segment struct {
	path         string
	size, offset int64
}

func loadSegment(path string) (*segment, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }() // only read
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	s := &segment{path: path, size: info.Size(), offset: segmentHeader}
	header := make([]byte, segmentHeader)
	if _, err := io.ReadFull(f, header); err != nil && s.size >= segmentHeader {
		return nil, err
	} else if err != nil {
		s.offset = s.size // the process died while it made the file
		return s, nil
	}
	// A header that is merely damaged does not stop the edge: each record has its own checksum.
	if found := string(header[:len(magic)]); found != magic && strings.HasPrefix(found, magicName) {
		return nil, fmt.Errorf("%s has an unknown format: drain it with the version of Baton that wrote it", path)
	}
	cursor := header[len(magic):]
	if offset := int64(binary.BigEndian.Uint32(cursor)); string(cursor) == string(encodeCursor(offset)) {
		s.offset = min(max(offset, segmentHeader), s.size)
	}
	return s, nil
}

// read returns up to most records. It always makes progress, and reports what it had to skip.
func (s *segment) read(most int) (batch []*pending, err error) {
	f, err := os.Open(s.path)
	if err != nil {
		s.offset = s.size
		return nil, err
	}
	defer func() { _ = f.Close() }() // only read
	r := bufio.NewReaderSize(io.NewSectionReader(f, s.offset, s.size-s.offset), 32<<10)
	for len(batch) < most && s.offset < s.size {
		payload, sum, err := readRecord(r, s.size-s.offset)
		if err != nil {
			if s.offset = s.size; errors.Is(err, io.ErrUnexpectedEOF) {
				err = nil // a torn tail was never reported safe, so its message was never sent
			}
			return batch, err
		}
		s.offset += recordHeader + int64(len(payload))
		p := &pending{}
		line, data, _ := bytes.Cut(payload, []byte("\n"))
		if crc32.Checksum(payload, castagnoli) != sum || json.Unmarshal(line, &p.Entry) != nil ||
			p.Entry.Partition < 0 || p.Entry.Partition >= ident.Partitions {
			return batch, fmt.Errorf("%s: bad record before offset %d", s.path, s.offset)
		}
		p.Entry.Data = data
		batch = append(batch, p)
	}
	return batch, nil
}

func readRecord(r io.Reader, left int64) (payload []byte, sum uint32, err error) {
	const longest = 64 << 20 // no NATS server takes more
	var header [recordHeader]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, 0, err
	}
	switch length := int64(binary.BigEndian.Uint32(header[:])); {
	case length == 0 || length > longest:
		return nil, 0, fmt.Errorf("%d bytes of a segment are unreadable", left)
	case length > left-recordHeader:
		return nil, 0, io.ErrUnexpectedEOF
	default:
		payload = make([]byte, length)
	}
	_, err = io.ReadFull(r, payload)
	return payload, binary.BigEndian.Uint32(header[4:]), err
}

func (s *segment) saveCursor() error {
	f, err := os.OpenFile(s.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(encodeCursor(s.offset), int64(len(magic)))
	return errors.Join(err, f.Close())
}

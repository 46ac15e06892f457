package peers

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// baresip 1.0 drops its own recording filter for good at the first hold, so the
// tests record what it plays instead. ALSA pipes each call's audio to a copy of the
// test binary, which takes it at the pace of a real speaker.
const (
	speakerVariable = "BATON_TEST_SPEAKER"
	speakerFiles    = "speaker-*.raw"
)

func alsaConfig(dir string) (string, error) {
	self, err := os.Executable()
	return fmt.Sprintf("pcm.speaker { type file; slave.pcm null; format raw; file \"|%s=%s exec %s\" }\n", speakerVariable, dir, self), err
}

// speak copies standard input to a file in dir until it ends.
func speak(dir string) error {
	out, err := os.CreateTemp(dir, speakerFiles)
	if err != nil {
		return err
	}
	// The smallest pipe holds a quarter of a second. It can shrink only while it is
	// nearly empty, and the player has filled it with silence by now.
	const smallest = 4096
	block := make([]byte, 1<<16)
	for shrunk := false; !shrunk; {
		if _, err := os.Stdin.Read(block); err != nil {
			return out.Close()
		}
		_, err := unix.FcntlInt(os.Stdin.Fd(), unix.F_SETPIPE_SZ, smallest)
		shrunk = err == nil
	}
	block = block[:2*blockSamples]
	for next := time.Now(); ; next = next.Add(time.Second * blockSamples / sampleRate) {
		time.Sleep(time.Until(next))
		if _, err := io.ReadFull(os.Stdin, block); err != nil {
			return out.Close()
		}
		if _, err := out.Write(block); err != nil {
			return errors.Join(err, out.Close())
		}
	}
}

// played returns what each of a phone's calls has played, by file.
func played(dir string) (map[string][]byte, error) {
	names, err := filepath.Glob(filepath.Join(dir, speakerFiles))
	files := map[string][]byte{}
	for _, name := range names {
		if files[name], err = os.ReadFile(name); err != nil {
			break
		}
	}
	return files, err
}

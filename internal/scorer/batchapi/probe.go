package batchapi

import (
	"bytes"
	"encoding/base64"
	"image"
	"image/png"
	"strings"

	"github.com/modpipe/modpipe/pipeline"
)

// Probes are harmless lines, whose answers tell the service's faults from the inputs'.
const (
	// probeID opens each job, and shows whether the service worked.
	probeID = "probe"
	// A mirror is a probe as large as an input that gets another try. It closes the job, and shows whether the quota
	// had room for such a request.
	textMirrorID  = "probe-text"
	imageMirrorID = "probe-image"
	maxProbes     = 3
)

// writeMirrors adds probes as large as the inputs that have failed before. Where they do not fit, no 429 is blamed.
func (c *collector) writeMirrors() error {
	if c.suspectTokens > 0 {
		const filler = "The weather is fine today. "
		text := strings.Repeat(filler, 4*c.suspectTokens/len(filler)+1)
		if _, err := c.write(textMirrorID, []pipeline.Input{{Text: text}}); err != nil {
			return err
		}
	}
	if c.imageStrikes == 0 {
		return nil
	}
	var square bytes.Buffer
	if err := png.Encode(&square, image.NewGray(image.Rect(0, 0, 64, 64))); err != nil {
		return err
	}
	url := "data:image/png;base64," + base64.StdEncoding.EncodeToString(square.Bytes())
	_, err := c.write(imageMirrorID, []pipeline.Input{{Image: url}})
	return err
}

// mirrorOf names the probe that is as large as a line.
func mirrorOf(line int) string {
	if line >= imageLines {
		return imageMirrorID
	}
	return textMirrorID
}

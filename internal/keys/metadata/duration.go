package metadata

import (
	"regexp"
	"strconv"
	"time"
)

var xsDuration = regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?$`)

// parseDuration reads an xs:duration, up to a year. A duration that cannot be
// read is zero, which leaves the configured `refresh` in force.
func parseDuration(text string) time.Duration {
	const day = 24 * time.Hour
	units := [...]time.Duration{365 * day, 30 * day, day, time.Hour, time.Minute, time.Second}
	fields := xsDuration.FindStringSubmatch(text)
	if fields == nil {
		return 0
	}
	total := 0.0
	for i, unit := range units {
		count, _ := strconv.ParseFloat(fields[i+1], 64)
		total += count * float64(unit)
	}
	return time.Duration(min(total, float64(units[0])))
}

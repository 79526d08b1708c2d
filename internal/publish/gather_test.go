package publish

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/host/wake"
	"gatewayd/internal/point"
)

// gathered makes polls with the given pauses before them, and returns how often the session woke, and the longest wait of a poll.
func gathered(t *testing.T, pauses []time.Duration, urgent bool) (wakeUps int, longest time.Duration) {
	synctest.Test(t, func(*testing.T) {
		g := gatherer{session: wake.New()}
		polls := make(chan time.Time, len(pauses))
		go func() {
			for _, pause := range pauses {
				time.Sleep(pause)
				polls <- time.Now()
				g.wake(urgent)
			}
		}()
		for left := len(pauses); left > 0; wakeUps++ {
			<-g.session
			for ; len(polls) > 0; left-- {
				longest = max(longest, time.Since(<-polls))
			}
		}
	})
	return wakeUps, longest
}

func TestPollsAreGatheredBriefly(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 1))
	var quick, slow, random []time.Duration
	for range 1000 {
		quick = append(quick, gatherFor/4)
		slow = append(slow, gatherFor)
		random = append(random, time.Duration(dice.Int64N(int64(3*gatherFor))))
	}
	if wakeUps, _ := gathered(t, quick, false); wakeUps > 251 {
		t.Errorf("1000 quick polls took %d wake-ups", wakeUps)
	}
	if _, longest := gathered(t, random, false); longest > 2*gatherFor {
		t.Errorf("a poll waited %v", longest)
	}
	if _, longest := gathered(t, slow, false); longest > 0 {
		t.Errorf("a poll with none close before it waited %v", longest)
	}
	if _, longest := gathered(t, quick, true); longest > 0 {
		t.Errorf("an urgent poll waited %v", longest)
	}
}

func TestWhatSomeoneWaitsForIsUrgent(t *testing.T) {
	health := event{device: "m"}
	poll := event{poll: pollOf(numbers("m", 2), 1)}
	if !health.urgent() || poll.urgent() {
		t.Errorf("health: %v, a poll: %v", health.urgent(), poll.urgent())
	}
	poll.poll.Samples[1].Cause = point.Commanded
	if !poll.urgent() {
		t.Error("the poll after a command is not urgent")
	}
}

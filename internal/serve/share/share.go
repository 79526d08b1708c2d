// Package share is a Modbus TCP server, through which an existing HMI or PLC
// reaches the devices of one bus. It decides nothing about the wire: each read
// takes its turn among the polls, and each write becomes a command.
package share

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/simonvetter/modbus"
	"go.uber.org/zap"

	"gatewayd/internal/bus"
)

// limits bound what masters can hold. Each has one read under way at most.
type limits struct {
	clients uint
	// idle is how long a master may stay silent before it loses its place.
	idle time.Duration
	// read is how long a read may take, with the wait for its turn.
	read time.Duration
}

// The idle time is no round polling period: the library writes a reply under
// the deadline of the wait for its request, so one that comes last moment is lost.
var defaultLimits = limits{clients: 16, idle: 150 * time.Second, read: 5 * time.Second}

// Read makes one read on the bus. It must return soon after its context ends.
type Read = func(context.Context, bus.Request) ([]uint16, error)

// Write carries out a master's write. Its error may hold the bus.Exception to answer with.
type Write = func(ctx context.Context, master netip.AddrPort, request bus.Request) error

// ErrMayNotWrite is a Write's error for a master that may only read.
var ErrMayNotWrite = errors.New("a shared bus is read-only, but for the masters that share.write and share.from allow")

// Server serves one bus on one address.
type Server struct {
	server *modbus.ModbusServer
	cancel context.CancelFunc
}

// Listen serves on address, a host and port, until Close.
func Listen(address string, read Read, write Write, logger *zap.Logger) (*Server, error) {
	return listen(address, read, write, logger, defaultLimits)
}

func listen(address string, read Read, write Write, logger *zap.Logger, l limits) (*Server, error) {
	ctx, cancel := context.WithCancel(context.Background())
	logger = logger.With(zap.String("share", address))
	server, err := modbus.NewServer(&modbus.ServerConfiguration{
		URL:        "tcp://" + address,
		Timeout:    l.idle,
		MaxClients: l.clients,
		Logger:     log.New(&complaints{log: logger, closed: ctx}, "", 0),
	}, &handler{ctx: ctx, read: read, write: write, timeout: l.read, writes: complaints{log: logger, closed: ctx}})
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		cancel()
		return nil, fmt.Errorf("cannot share the bus on %s: %w", address, err)
	}
	return &Server{server: server, cancel: cancel}, nil
}

// Close frees the port, hangs up on all masters and abandons their reads.
func (s *Server) Close() {
	s.cancel()
	_ = s.server.Stop() // fails only if the listener is closed already
}

type handler struct {
	ctx     context.Context
	read    Read
	write   Write
	timeout time.Duration
	writes  complaints
}

func (h *handler) HandleCoils(r *modbus.CoilsRequest) ([]bool, error) {
	if r.IsWrite {
		values := make([]uint16, len(r.Args))
		for i, on := range r.Args {
			if on {
				values[i] = 1
			}
		}
		return nil, h.forwardWrite(r.ClientAddr, bus.Request{
			Slave:    r.UnitId,
			Function: bus.WriteCoils,
			Address:  r.Addr,
			Values:   values,
		})
	}
	return bits(h.forward(r.UnitId, bus.ReadCoils, r.Addr, r.Quantity))
}

func (h *handler) HandleDiscreteInputs(r *modbus.DiscreteInputsRequest) ([]bool, error) {
	return bits(h.forward(r.UnitId, bus.ReadDiscrete, r.Addr, r.Quantity))
}

func (h *handler) HandleHoldingRegisters(r *modbus.HoldingRegistersRequest) ([]uint16, error) {
	if r.IsWrite {
		return nil, h.forwardWrite(r.ClientAddr, bus.Request{
			Slave:    r.UnitId,
			Function: bus.WriteRegisters,
			Address:  r.Addr,
			Values:   r.Args,
		})
	}
	return h.forward(r.UnitId, bus.ReadHolding, r.Addr, r.Quantity)
}

func (h *handler) HandleInputRegisters(r *modbus.InputRegistersRequest) ([]uint16, error) {
	return h.forward(r.UnitId, bus.ReadInput, r.Addr, r.Quantity)
}

func (h *handler) forwardWrite(master string, request bus.Request) error {
	ctx, cancel := context.WithTimeout(h.ctx, h.timeout)
	defer cancel()
	// An address that cannot be read is in no network that may write.
	address, _ := netip.ParseAddrPort(master)
	switch err := h.write(ctx, address, request); {
	case err == nil:
		return nil
	case errors.Is(err, ErrMayNotWrite):
		h.writes.note("a write from " + master + ": " + err.Error())
		return modbus.ErrIllegalFunction
	default:
		return exception(err)
	}
}

func (h *handler) forward(slave uint8, function bus.Function, address, count uint16) ([]uint16, error) {
	ctx, cancel := context.WithTimeout(h.ctx, h.timeout)
	defer cancel()
	words, err := h.read(ctx, bus.Request{Slave: slave, Function: function, Address: address, Count: count})
	if err != nil {
		return nil, exception(err)
	}
	return words, nil
}

func bits(words []uint16, err error) ([]bool, error) {
	states := make([]bool, len(words))
	for i, word := range words {
		states[i] = word != 0
	}
	return states, err
}

// exceptions are all that the library can send.
var exceptions = map[bus.Exception]modbus.Error{
	bus.IllegalFunction: modbus.ErrIllegalFunction,
	bus.IllegalAddress:  modbus.ErrIllegalDataAddress,
	bus.IllegalValue:    modbus.ErrIllegalDataValue,
	bus.DeviceFailure:   modbus.ErrServerDeviceFailure,
	bus.Acknowledge:     modbus.ErrAcknowledge,
	bus.Busy:            modbus.ErrServerDeviceBusy,
	bus.MemoryParity:    modbus.ErrMemoryParityError,
	bus.NoPath:          modbus.ErrGWPathUnavailable,
	bus.TargetSilent:    modbus.ErrGWTargetFailedToRespond,
}

// exception chooses what the master is told of a request that failed.
func exception(err error) modbus.Error {
	if code, refused := errors.AsType[bus.Exception](err); refused {
		return cmp.Or(exceptions[code], modbus.ErrServerDeviceFailure)
	}
	switch {
	case errors.Is(err, bus.ErrNoSuchSlave):
		return modbus.ErrGWPathUnavailable
	case errors.Is(err, bus.ErrUnsupported):
		return modbus.ErrIllegalDataAddress
	default:
		return modbus.ErrGWTargetFailedToRespond
	}
}

// complaints logs what masters were refused, in one line a minute at most: a
// master that is set up wrongly repeats its fault at every poll.
type complaints struct {
	log *zap.Logger
	// closed ends when the server does; what fails after that is of our own making.
	closed context.Context

	mu     sync.Mutex
	total  int
	logged time.Time
}

func (c *complaints) note(what string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.total++
	if c.closed.Err() == nil && time.Since(c.logged) >= time.Minute {
		c.logged = time.Now()
		c.log.Warn("refused a Modbus master", zap.String("cause", what), zap.Int("total", c.total))
	}
}

// Write takes one line of the library's log, which would otherwise go to standard output.
func (c *complaints) Write(line []byte) (int, error) {
	what := strings.TrimSpace(string(line))
	if _, message, ok := strings.Cut(what, "]: "); ok {
		what = message
	}
	c.note(what)
	return len(line), nil
}

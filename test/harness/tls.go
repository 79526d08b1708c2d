package harness

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Identity is a certificate and its key, also as files.
type Identity struct {
	Certificate *x509.Certificate
	Key         *ecdsa.PrivateKey
	CertFile    string
	KeyFile     string
}

// Issue makes a certificate that is good for so long, or with no issuer an authority.
func Issue(t T, issuer *Identity, name string, life time.Duration) *Identity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}, NotBefore: time.Now().Add(-2 * time.Hour), NotAfter: time.Now().Add(life),
		IsCA: issuer == nil, BasicConstraintsValid: true,
	}
	if issuer == nil {
		issuer = &Identity{Certificate: template, Key: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Certificate, key.Public(), issuer.Key)
	Must(t, err)
	certificate, err := x509.ParseCertificate(der)
	Must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	Must(t, err)
	dir := Dir(t)
	id := &Identity{Certificate: certificate, Key: key, CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	Must(t, os.WriteFile(id.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	Must(t, os.WriteFile(id.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	return id
}

// MosquittoListener returns a free address, and Mosquitto's lines for a listener there.
func MosquittoListener(t T, lines ...string) (address, text string) {
	address = FreeAddress(t)
	host, port, _ := net.SplitHostPort(address)
	return address, fmt.Sprintf("listener %s %s\nsocket_domain ipv4\n%s", port, host, strings.Join(lines, "\n"))
}

// Serves returns the lines with which a listener shows this certificate, and demands one that an authority has issued.
func (id *Identity) Serves(clients *Identity) string {
	return fmt.Sprintf("certfile %s\nkeyfile %s\ncafile %s\nrequire_certificate true", id.CertFile, id.KeyFile, clients.CertFile)
}

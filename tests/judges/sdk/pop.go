package main

import (
	"crypto/ecdsa"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/agentnameservice/ans-sdk-go/pop"
	"github.com/agentnameservice/ans-sdk-go/verify/scitt"
)

// Sends one signed request twice to `host` at `target`, and prints each answer.
func callWithProof(a agent, host, target string) {
	expect(strings.HasPrefix(target, "127.0.0.1:"), target, "is not on loopback")
	_, receipts, _ := logClients()
	key, ok := a.key.(*ecdsa.PrivateKey)
	expect(ok, "pop needs an ECDSA key")
	request := must(http.NewRequest(http.MethodPost, "https://"+host+"/a%20task?b", strings.NewReader("hi")))
	request.Header.Set("Authorization", "DPoP token")
	papers := scitt.GenerateHeaders(must(receipts.FetchReceipt(ctx, a.id)), must(receipts.FetchStatusToken(ctx, a.id)))
	err := pop.AttachIdentity(request, must(pop.NewSigner(key, a.identity.Raw)), papers)
	expect(err == nil, err)

	client := https()
	client.Transport.(*http.Transport).DialContext = dialer(target)
	for range 2 {
		request.Body = io.NopCloser(strings.NewReader("hi"))
		answer := must(client.Do(request))
		fmt.Println(answer.StatusCode, string(must(io.ReadAll(answer.Body))))
	}
}

// Answers each caller that pop admits with its name and its request's body.
func serveWithProofs(host, dir, port string) {
	_, _, keys := logClients()
	guard := pop.Middleware(keys, pop.NewMemoryReplayCache(ctx, 16), pop.WithTrustedHosts(host))
	pair := must(tls.LoadX509KeyPair(filepath.Join(dir, "server.pem"), filepath.Join(dir, "server.key")))
	listener := must(tls.Listen("tcp", "127.0.0.1:"+port, &tls.Config{Certificates: []tls.Certificate{pair}}))
	fmt.Fprintln(os.Stderr, "listening")
	fail(http.Serve(listener, guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, _ := pop.CallerFromContext(r.Context())
		fmt.Fprintln(w, caller.AnsName, string(must(io.ReadAll(r.Body))))
	}))))
}

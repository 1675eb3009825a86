// Judges a running log with other people's verifiers. It shares no code with the server.
//
//	log tree URL ROUNDS    checks heads, tiles and proofs, ROUNDS times; appends may go on
//	log badge URL ID       checks the badge of one registration
//
// It prints a JSON summary, or says what is wrong and exits with 1.
package main

import (
	"crypto/ecdsa"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/gowebpki/jcs"
)

var baseURL string

func main() {
	require(len(os.Args) == 4, "usage: log tree URL ROUNDS | log badge URL ID")
	baseURL = strings.TrimRight(os.Args[2], "/")
	var summary any
	switch os.Args[1] {
	case "tree":
		summary = judgeTree(must(strconv.Atoi(os.Args[3])))
	case "badge":
		summary = judgeBadge(os.Args[3])
	}
	require(summary != nil, "unknown mode %q", os.Args[1])
	fmt.Println(string(must(json.Marshal(summary))))
}

func require(ok bool, format string, args ...any) {
	if !ok {
		fmt.Fprintf(os.Stderr, format+"\n", args...)
		os.Exit(1)
	}
}

func check(what string, err error) { require(err == nil, "%s: %v", what, err) }

func must[T any](value T, err error) T {
	check("error", err)
	return value
}

func get(format string, args ...any) []byte {
	request := must(http.NewRequest("GET", baseURL+fmt.Sprintf(format, args...), nil))
	request.Header.Set("Accept", "application/json")
	response := must(http.DefaultClient.Do(request))
	defer response.Body.Close()
	body := must(io.ReadAll(response.Body))
	require(response.StatusCode == http.StatusOK, "%s: %s: %s", request.URL, response.Status, body)
	return body
}

func decode[T any](text []byte) (value T) {
	check(fmt.Sprintf("%.100s", text), json.Unmarshal(text, &value))
	return value
}

// digest is a hash written as "sha256:" and lower-case hex.
type digest []byte

func (d *digest) UnmarshalText(text []byte) error {
	digits, found := strings.CutPrefix(string(text), "sha256:")
	if !found || len(digits) != 64 || digits != strings.ToLower(digits) {
		return fmt.Errorf("%q is not a digest", text)
	}
	bytes, err := hex.DecodeString(digits)
	*d = bytes
	return err
}

func rawPath(path []digest) (hashes [][]byte) {
	for _, hash := range path {
		hashes = append(hashes, hash)
	}
	return hashes
}

// canonical is the JCS form of any JSON value. The library takes only arrays and objects.
func canonical(text []byte) []byte {
	array := must(jcs.Transform([]byte("[" + string(text) + "]")))
	return array[1 : len(array)-1]
}

type publishedKey struct {
	Purpose     string `json:"purpose"`
	TreeVersion int64  `json:"tree_version"`
	public      *ecdsa.PublicKey
}

type keySet map[string]publishedKey

func fetchKeys() keySet {
	keys := keySet{}
	for _, text := range decode[struct{ Keys []json.RawMessage }](get("/v1/keys")).Keys {
		jwk := decode[jose.JSONWebKey](text)
		key := decode[publishedKey](text)
		key.public = jwk.Key.(*ecdsa.PublicKey)
		keys[jwk.KeyID] = key
	}
	return keys
}

// verify checks a detached JWS over the JCS form of payload, and returns the key that made it.
func (keys keySet) verify(what, purpose, jws string, payload []byte) publishedKey {
	parsed, err := jose.ParseDetached(jws, canonical(payload), []jose.SignatureAlgorithm{jose.ES256})
	check(what, err)
	header := parsed.Signatures[0].Protected
	key := keys[header.KeyID]
	require(key.Purpose == purpose, "%s: %q is no %s key", what, header.KeyID, purpose)
	extra := header.ExtraHeaders
	require(extra["typ"] == "JWT" && extra["raid"] != nil && extra["tsp"] != nil &&
		extra["tsp"] == extra["timestamp"], "%s: header %v", what, extra)
	_, err = parsed.Verify(key.public)
	check(what, err)
	return key
}

func (keys keySet) verifyEnvelope(leaf []byte) {
	envelope := decode[map[string]json.RawMessage](leaf)
	signature := decode[string](envelope["signature"])
	delete(envelope, "signature")
	keys.verify("the entry's signature", "log", signature, must(json.Marshal(envelope)))
}

type signedObject struct {
	Data      json.RawMessage
	Signature string
}

type treeHead struct {
	TreeSize    uint64 `json:"tree_size"`
	RootHash    digest `json:"root_hash"`
	TreeVersion int64  `json:"tree_version"`
}

func (keys keySet) verifyHead(signed signedObject) treeHead {
	head := decode[treeHead](signed.Data)
	key := keys.verify("tree_head", "log", signed.Signature, signed.Data)
	require(key.TreeVersion == head.TreeVersion, "tree_head: signed by another version's key")
	return head
}

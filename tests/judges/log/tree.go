package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"net/url"
	"strconv"
	"strings"

	"github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

const tileHeight = 8

// rootKey is one line of /root-keys.
type rootKey struct {
	name   string
	id     uint32
	public *ecdsa.PublicKey
}

func (k rootKey) Name() string    { return k.name }
func (k rootKey) KeyHash() uint32 { return k.id }
func (k rootKey) Verify(message, signature []byte) bool {
	hash := sha256.Sum256(message)
	return ecdsa.VerifyASN1(k.public, hash[:], signature)
}

func fetchRootKeys() (keys []note.Verifier) {
	for _, line := range strings.Fields(string(get("/root-keys"))) {
		parts := strings.SplitN(line, "+", 3)
		typed := must(base64.StdEncoding.DecodeString(parts[2]))
		hash := sha256.Sum256(typed[1:])
		require(typed[0] == 2 && parts[1] == hex.EncodeToString(hash[:4]), "root key: %s", line)
		public := must(x509.ParsePKIXPublicKey(typed[1:])).(*ecdsa.PublicKey)
		keys = append(keys, rootKey{parts[0], binary.BigEndian.Uint32(hash[:]), public})
	}
	return keys
}

func fetchCheckpoint() tlog.Tree {
	text := get("/checkpoint")
	opened, err := note.Open(text, note.VerifierList(fetchRootKeys()...))
	check("checkpoint", err)
	lines := strings.Split(opened.Text, "\n")
	require(len(lines) == 4 && lines[0] == opened.Sigs[0].Name, "checkpoint: %q", opened.Text)
	return tlog.Tree{N: must(strconv.ParseInt(lines[1], 10, 64)), Hash: must(tlog.ParseHash(lines[2]))}
}

func fetchCtHead() treeHead {
	sth := decode[struct {
		Size      uint64 `json:"tree_size"`
		Timestamp uint64
		Root      []byte `json:"sha256_root_hash"`
		Signature []byte `json:"tree_head_signature"`
	}](get("/ct/v1/get-sth"))
	signed := binary.BigEndian.AppendUint64([]byte{0, 1}, sth.Timestamp)
	signed = append(binary.BigEndian.AppendUint64(signed, sth.Size), sth.Root...)
	der := sth.Signature[4:]
	prefix := binary.BigEndian.AppendUint16([]byte{4, 3}, uint16(len(der)))
	good := false
	for _, key := range fetchRootKeys() {
		good = good || key.Verify(signed, der)
	}
	require(good && bytes.HasPrefix(sth.Signature, prefix), "get-sth: bad signature")
	return treeHead{TreeSize: sth.Size, RootHash: sth.Root}
}

// tiles reads C2SP tiles, whose paths differ from the checksum database's only in their start.
type tiles struct{}

func (tiles) Height() int                     { return tileHeight }
func (tiles) SaveTiles([]tlog.Tile, [][]byte) {}
func (tiles) ReadTiles(wanted []tlog.Tile) (data [][]byte, err error) {
	for _, tile := range wanted {
		path := strings.TrimPrefix(tile.Path(), "tile/8/")
		data = append(data, get("/tile/%s", strings.Replace(path, "data/", "entries/", 1)))
	}
	return data, nil
}

// readLeaf takes a leaf from its bundle, and checks it against hashes that tlog has authenticated.
func readLeaf(tree tlog.Tree, index int64) []byte {
	number := index >> tileHeight
	width := min(1<<tileHeight, tree.N-number<<tileHeight)
	bundle := must(tiles{}.ReadTiles([]tlog.Tile{{H: tileHeight, L: -1, N: number, W: int(width)}}))[0]
	var leaves [][]byte
	var wanted []int64
	for len(bundle) > 0 {
		end := 2 + int(binary.BigEndian.Uint16(bundle))
		wanted = append(wanted, tlog.StoredHashIndex(0, number<<tileHeight+int64(len(leaves))))
		leaves, bundle = append(leaves, bundle[2:end]), bundle[end:]
	}
	require(int64(len(leaves)) == width, "bundle %d: has %d entries", number, len(leaves))
	hashes, err := tlog.TileHashReader(tree, tiles{}).ReadHashes(wanted)
	check("tiles", err)
	for i, leaf := range leaves {
		require(hashes[i] == tlog.RecordHash(leaf), "bundle %d: entry %d has another hash", number, i)
	}
	return leaves[index-number<<tileHeight]
}

func checkInclusion(head treeHead, index uint64, leaf []byte) {
	hasher := rfc6962.DefaultHasher
	hash := hasher.HashLeaf(leaf)
	ours := decode[struct{ Path []digest }](
		get("/v1/log/proof/inclusion?leaf_index=%d&tree_size=%d", index, head.TreeSize))
	check("inclusion", proof.VerifyInclusion(hasher, index, head.TreeSize, hash, rawPath(ours.Path), head.RootHash))

	ct := decode[struct {
		Index uint64   `json:"leaf_index"`
		Path  [][]byte `json:"audit_path"`
	}](get("/ct/v1/get-proof-by-hash?hash=%s&tree_size=%d",
		url.QueryEscape(base64.StdEncoding.EncodeToString(hash)), head.TreeSize))
	check("get-proof-by-hash", proof.VerifyInclusion(hasher, ct.Index, head.TreeSize, hash, ct.Path, head.RootHash))

	entries := decode[struct {
		Entries []struct {
			Leaf []byte `json:"leaf_input"`
		}
	}](get("/ct/v1/get-entries?start=%d&end=%d", index, index)).Entries
	require(len(entries) == 1 && bytes.Equal(entries[0].Leaf, leaf), "get-entries: entry %d differs", index)
}

func checkConsistency(first, second treeHead) {
	ours := decode[struct{ Path []digest }](
		get("/v1/log/proof/consistency?first=%d&second=%d", first.TreeSize, second.TreeSize))
	ct := decode[struct{ Consistency [][]byte }](
		get("/ct/v1/get-sth-consistency?first=%d&second=%d", first.TreeSize, second.TreeSize))
	for _, path := range [][][]byte{rawPath(ours.Path), ct.Consistency} {
		check("consistency", proof.VerifyConsistency(rfc6962.DefaultHasher, first.TreeSize,
			second.TreeSize, path, first.RootHash, second.RootHash))
	}
}

func judgeTree(rounds int) any {
	random := rand.New(rand.NewPCG(1, 2))
	var heads []treeHead
	for range rounds {
		tree := fetchCheckpoint()
		require(tree.N > 0, "the log is empty")
		head := treeHead{TreeSize: uint64(tree.N), RootHash: tree.Hash[:]}
		signed := decode[signedObject](get("/v1/log/sth"))
		keys := fetchKeys()
		heads = append(heads, head, keys.verifyHead(signed), fetchCtHead())

		index := random.Int64N(tree.N)
		leaf := readLeaf(tree, index)
		require(bytes.Equal(leaf, canonical(leaf)), "entry %d: is not in its JCS form", index)
		keys.verifyEnvelope(leaf)
		checkInclusion(head, uint64(index), leaf)

		// Any past size, whether or not a head was ever signed for it.
		pastRoot := must(tlog.TreeHash(index+1, tlog.TileHashReader(tree, tiles{})))
		past := treeHead{TreeSize: uint64(index + 1), RootHash: pastRoot[:]}
		checkInclusion(past, uint64(index), leaf)
		checkConsistency(past, head)
	}
	for i := 1; i < len(heads); i++ {
		checkConsistency(heads[i-1], heads[i])
	}
	return map[string]any{"first_size": heads[0].TreeSize, "last_size": heads[len(heads)-1].TreeSize}
}

#pragma once
#include <cerrno>

// glibc lets the compiler look up errno's address once per function. A fiber that woke on another
// thread would then read the old thread's value, so the address is looked up at every use.
namespace ans::async {
int* ErrnoAddress();
}

#undef errno
#define errno (*::ans::async::ErrnoAddress())

// The same client, compiled as C++.
#include "client.c" // NOLINT(bugprone-suspicious-include)

/* Meson takes an archive for position-independent only if it has a source that is compiled so. */
typedef int nothing;

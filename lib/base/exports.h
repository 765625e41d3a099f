/* The symbols that a loaded ELF object exports, found through its hash table without dlsym(). */
#ifndef PCPU_BASE_EXPORTS_H
#define PCPU_BASE_EXPORTS_H

#include "base/bytes.h"

#include <link.h>

struct exports {
    uintptr_t base; /* what the loader added to the object's addresses */
    const ElfW(Sym) * symbols;
    const char *names;
    const uint32_t *gnu_hash; /* an object has either table, or both */
    const Elf_Symndx *sysv_hash;
};

static inline bool exports_read(struct exports *exports, uintptr_t base, const ElfW(Dyn) * entry)
{
    *exports = (struct exports){.base = base};
    for (; entry && entry->d_tag != DT_NULL; entry++) {
        /* Some loaders relocate the dynamic section, and none does for the vDSO. */
        const void *address = (void *)(entry->d_un.d_ptr + (entry->d_un.d_ptr < base ? base : 0));

        if (entry->d_tag == DT_SYMTAB)
            exports->symbols = address;
        else if (entry->d_tag == DT_STRTAB)
            exports->names = address;
        else if (entry->d_tag == DT_GNU_HASH)
            exports->gnu_hash = address;
        else if (entry->d_tag == DT_HASH)
            exports->sysv_hash = address;
    }
    return exports->symbols && exports->names;
}

/* The address of symbol `index`, if the object defines it and it is called `name`. */
static inline void *exports_match(const struct exports *exports, size_t index, const char *name)
{
    const ElfW(Sym) *symbol = &exports->symbols[index];
    const char *rest = text_after(exports->names + symbol->st_name, name);

    if (symbol->st_shndx == SHN_UNDEF || !rest || *rest)
        return NULL;
    return (void *)(exports->base + symbol->st_value);
}

/* The table is four words, a Bloom filter, the buckets, then chains that end in an odd word. */
static inline void *exports_find_gnu(const struct exports *exports, const char *name)
{
    const uint32_t *table = exports->gnu_hash;
    uint32_t nr_buckets = table[0], first_hashed = table[1], filter_words = table[2];
    const uint32_t *buckets = (const uint32_t *)((const ElfW(Addr) *)&table[4] + filter_words);
    const uint32_t *chains = buckets + nr_buckets;
    uint32_t hash = 5381;

    for (const char *c = name; *c; c++)
        hash = hash * 33 + (unsigned char)*c;
    for (uint32_t index = nr_buckets ? buckets[hash % nr_buckets] : 0; index; index++) {
        void *address = exports_match(exports, index, name);

        if (address || chains[index - first_hashed] & 1)
            return address;
    }
    return NULL;
}

static inline void *exports_find(const struct exports *exports, const char *name)
{
    size_t nr_symbols = exports->sysv_hash ? exports->sysv_hash[1] : 0;
    void *address = NULL;

    if (exports->gnu_hash)
        return exports_find_gnu(exports, name);
    for (size_t index = 0; index < nr_symbols && !address; index++)
        address = exports_match(exports, index, name);
    return address;
}

#endif

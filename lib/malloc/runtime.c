/*
 * A symbol search over every loaded object, through its ELF hash table.
 *
 * dlsym() will not do: it cannot see a runtime that a plug-in brought in with RTLD_LOCAL, and the
 * dlopen() that would give it a handle needs memory just when there is none.
 */
#include "malloc/runtime.h"

#include "base/exports.h"

struct search {
    const char *name;
    bool first_only;
    void *found;
};

/* Returns whether the search is over. */
static bool search_exports(struct search *search, uintptr_t base, const ElfW(Dyn) * dynamic)
{
    struct exports exports;

    if (!exports_read(&exports, base, dynamic) || !exports_find(&exports, GET_NEW_HANDLER))
        return false;
    search->found = exports_find(&exports, search->name);
    return search->found || search->first_only;
}

static int search_object(struct dl_phdr_info *object, size_t info_bytes, void *search)
{
    (void)info_bytes;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_DYNAMIC)
            return search_exports(search, object->dlpi_addr,
                                  (void *)(object->dlpi_addr + object->dlpi_phdr[i].p_vaddr));
    return false;
}

void *runtime_find(const char *name, bool first_only)
{
    struct search search = {.name = name, .first_only = first_only};

    dl_iterate_phdr(search_object, &search);
    return search.found;
}

/*
 * glibc 2.35's _dl_find_object() and its result. They are declared here, so that a library built
 * with older headers still uses the function where it exists. The tail differs by architecture.
 */
struct found_object {
    uint64_t flags;
    void *start, *end;
    struct link_map *map;
    uint64_t tail[12];
};

__attribute__((weak, visibility("default"))) extern int
find_object(const void *address, struct found_object *found) __asm__("_dl_find_object");

void *runtime_find_at(const void *address, const char *name)
{
    struct search search = {.name = name};
    struct found_object object;

    if (find_object && !find_object(address, &object))
        search_exports(&search, object.map->l_addr, object.map->l_ld);
    return search.found;
}

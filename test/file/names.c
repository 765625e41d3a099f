/* pcpu_pool_named() and pcpu_pool_next_named(). */
#include "fixture.h"

static int64_t *numbered_word(struct pcpu_pool *pool, size_t number)
{
    char name[32];

    (void)snprintf(name, sizeof(name), "%zu", number);
    return named_word(pool, name);
}

TEST(a_name_has_one_size_and_alignment)
{
    int fd = new_file();
    struct pcpu_pool *pool = open_pool(fd);

    require(pcpu_pool_alloc(pool, 4, 0));
    char *object = pcpu_pool_named(pool, "name", 24, 8);
    uint64_t hash = file_hash(fd);
    require(object && (uintptr_t)object % 8 == 0 && (uintptr_t)object % 4096 != 0);
    require(pcpu_pool_named(pool, "name", 24, 4) == object);
    require_error(pcpu_pool_named(pool, "name", 16, 8), NULL, EEXIST);
    require_error(pcpu_pool_named(pool, "name", 32, 8), NULL, EEXIST);
    require_error(pcpu_pool_named(pool, "name", 24, 4096), NULL, EEXIST);
    require_error(pcpu_pool_named(open_view(fd), "name", 16, 8), NULL, EEXIST);
    require(file_hash(fd) == hash);
}

TEST(names_are_any_bytes_and_differ_by_any_one)
{
    static const char *const names[] = {
        "a", "A", "a ", "aaaaaaa", "aaaaaaaa", "aaaaaaab", "aaaaaaaaa", "\xff\n\"{", "z\xc3\xa9"};
    struct pcpu_pool *pool = open_pool(new_file());
    struct pcpu_named named = {0};

    for (size_t i = 0; i < COUNT_OF(names); i++)
        pcpu_add(named_word(pool, names[i]), (int64_t)i);
    while (pcpu_pool_next_named(pool, &named) == 1)
        require(strcmp(named.name, names[pcpu_sum((int64_t *)named.object)]) == 0);
    require(count_names(pool) == COUNT_OF(names) && pcpu_pool_next_named(pool, &named) == 0);
}

TEST(a_bad_request_for_a_name_changes_nothing)
{
    static char name[PCPU_MAX_OBJECT_NAME + 2];
    int fd = new_file();
    struct pcpu_pool *pool = open_pool(fd), *private_pool = pcpu_pool_create(NULL);
    struct pcpu_named named = {0};
    uint64_t hash = file_hash(fd);

    memset(name, 'n', PCPU_MAX_OBJECT_NAME + 1);
    require_error(pcpu_pool_named(pool, name, 8, 0), NULL, ENAMETOOLONG);
    require_error(pcpu_pool_named(pool, NULL, 8, 0), NULL, EINVAL);
    require_error(pcpu_pool_named(pool, "", 8, 0), NULL, EINVAL);
    require_error(pcpu_pool_named(pool, "name", 0, 0), NULL, EINVAL);
    require_error(pcpu_pool_named(pool, "name", 8, 3), NULL, EINVAL);
    require_error(pcpu_pool_named(pool, "name", STRIDE + 1, 0), NULL, E2BIG);
    require_error(pcpu_pool_named(pool, "name", SIZE_MAX, 0), NULL, E2BIG);
    require_error(pcpu_pool_named(NULL, "name", 8, 0), NULL, EINVAL);
    require_error(pcpu_pool_named(private_pool, "name", 8, 0), NULL, EINVAL);
    require_error(pcpu_pool_next_named(pool, NULL), -1, EINVAL);
    require_error(pcpu_pool_next_named(NULL, &named), -1, EINVAL);
    require_error(pcpu_pool_next_named(private_pool, &named), -1, EINVAL);
    require(file_hash(fd) == hash && count_names(pool) == 0);

    name[PCPU_MAX_OBJECT_NAME] = '\0';
    named_word(pool, name);
    require(pcpu_pool_next_named(pool, &named) == 1 && strcmp(named.name, name) == 0);
}

/* Short names fill the stride first, and long ones the room for names. */
TEST_LOOP(a_full_pool_refuses_new_names_and_finds_the_old, 2)
{
    static char name[PCPU_MAX_OBJECT_NAME + 1];
    struct pcpu_pool *pool = open_pool(new_file());
    struct pcpu_stats stats;
    int width = _i ? PCPU_MAX_OBJECT_NAME : 1;
    size_t count = 0;

    for (;; count++) {
        (void)snprintf(name, sizeof(name), "%*zu", width, count);
        if (!pcpu_pool_named(pool, name, 8, 0))
            break;
    }
    require(errno == ENOMEM && count > 200 && count_names(pool) == count);
    require(pcpu_pool_stats(pool, &stats) == 0 && stats.used_bytes == 8 * count);
    require(_i || stats.used_bytes == stats.dyn_size);
    (void)snprintf(name, sizeof(name), "%*d", width, 0);
    require(named_word(pool, name) && pcpu_pool_check(pool) == 0);
}

TEST(a_walk_meets_each_of_many_names_once_while_more_are_made)
{
    size_t count = test_is_brief() || UNDER_SANITIZER ? 5000 : 50000, met = 0;
    struct pcpu_pool *pool = pcpu_pool_open(new_file(), NULL);
    struct pcpu_named named = {0};

    require(pool);
    for (size_t i = 0; i < count; i++)
        pcpu_add(numbered_word(pool, i), 1);
    while (pcpu_pool_next_named(pool, &named) == 1) {
        size_t number = strtoul(named.name, NULL, 10);

        require(named.size == 8 && named.object == numbered_word(pool, number));
        if (number < count) {
            require(pcpu_sum_reset((int64_t *)named.object) == 1);
            numbered_word(pool, count + met++);
        }
    }
    require(met == count && count_names(pool) == 2 * count && pcpu_pool_check(pool) == 0);
}

enum {
    RACERS = 3,
    RACED_NAMES = 4000
};

static void make_names(void *pool, int index)
{
    pin(index);
    for (size_t i = 0; i < RACED_NAMES; i++)
        pcpu_add(numbered_word(pool, i), 1);
}

TEST(racing_threads_get_one_object_for_each_name)
{
    struct pcpu_pool *pool = open_pool(new_file());
    struct pcpu_stats stats;

    threads_run(RACERS, make_names, pool);
    for (size_t i = 0; i < RACED_NAMES; i++)
        require(pcpu_sum(numbered_word(pool, i)) == RACERS);
    require(count_names(pool) == RACED_NAMES && pcpu_pool_check(pool) == 0);
    require(pcpu_pool_stats(pool, &stats) == 0 && stats.used_bytes == (size_t)8 * RACED_NAMES);
}

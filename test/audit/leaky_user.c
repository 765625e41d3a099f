/* Loses the default pool's first object, one from its middle, and a counter. It keeps another. */
#include <pcpu/pcpu.h>

static void *volatile kept;

__attribute__((noinline)) static void lose_object(size_t size)
{
    kept = pcpu_alloc(size, 0);
    kept = NULL;
}

__attribute__((noinline)) static void lose_counter(void)
{
    kept = pcpu_counter_create();
    kept = NULL;
}

int main(void)
{
    lose_object(128);
    for (int i = 0; i < 5000; i++)
        pcpu_free(pcpu_alloc(40, 0));
    lose_object(40);
    lose_counter();
    kept = pcpu_alloc(24, 0);
    return 0;
}

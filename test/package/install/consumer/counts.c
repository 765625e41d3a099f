/* A program that only counts. Its own os_map() has the name of one of the library's functions. */
#include <pcpu/pcpu.h>

#include <stdio.h>

int os_map(void);

int os_map(void)
{
    return 40;
}

int main(void)
{
    int64_t *word = pcpu_new(int64_t);
    struct pcpu_counter *counter = pcpu_counter_create();

    if (!word || !counter) {
        perror("counts");
        return 1;
    }
    pcpu_add(word, os_map());
    pcpu_counter_add(counter, 2);
    printf("%d\n", (int)(pcpu_sum(word) + pcpu_counter_sum(counter)));
    pcpu_counter_destroy(counter);
    pcpu_free(word);
    return 0;
}

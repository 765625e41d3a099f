#include "support/support.h"

#include <pcpu/ref.hpp>
#include <stdexcept>

namespace
{
int nr_live;

struct tracked {
    explicit tracked(int n) : number(n)
    {
        if (n < 0)
            throw std::invalid_argument("negative");
        nr_live++;
    }

    ~tracked()
    {
        nr_live--;
    }

    int number; // NOLINT(misc-non-private-member-variables-in-classes)
};
} // namespace

TEST(the_object_outlives_its_owner_and_every_reference)
{
    pcpu::ref_owner<tracked> owner(std::in_place, 7);
    pcpu::ref<tracked> first = owner.share(), second = first;

    owner = pcpu::ref_owner<tracked>(std::in_place, 8);
    require(nr_live == 2 && first->number == 7 && (*owner.share()).number == 8);

    pcpu::ref<tracked> third = std::move(first);

    second = owner.share();
    require(nr_live == 2 && third.get()->number == 7);
    third.reset();
    require(nr_live == 1 && !third && !third.get());
    second = third;
    require(nr_live == 1);
    owner.reset();
    require(nr_live == 0 && !owner.share());
}

TEST(a_constructor_may_throw)
{
    bool thrown = false;

    try {
        pcpu::ref_owner<tracked> owner(std::in_place, -1);
    } catch (const std::invalid_argument &) {
        thrown = true;
    }
    require(thrown && nr_live == 0);
}

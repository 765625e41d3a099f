/*
 * pcpu for C++17: per-CPU objects of any type, a counter, and a memory resource over a heap.
 *
 * Where memory runs out, these throw std::bad_alloc. Under -fno-exceptions they abort.
 */
#ifndef PCPU_PCPU_HPP
#define PCPU_PCPU_HPP

#if !defined(__cplusplus) || __cplusplus < 201703L
#error "<pcpu/pcpu.hpp> needs C++17 or later"
#endif

#include <pcpu/pcpu.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <iterator>
#include <memory>
#include <mutex>
#include <new>
#include <tuple>
#include <type_traits>
#include <utility>
#if __has_include(<memory_resource>)
#include <memory_resource>
#endif

namespace pcpu
{
namespace detail
{
template <typename T> T *allocated(T *ptr)
{
    if (ptr)
        return ptr;
#ifdef __cpp_exceptions
    throw std::bad_alloc();
#else
    std::fputs("pcpu: out of memory\n", stderr);
    std::abort();
#endif
}
} // namespace detail

/* As the first argument of per_cpu's constructor, it names the pool, which must outlive it. */
class in_pool
{
  public:
    explicit in_pool(pcpu_pool *pool) noexcept : pool_(pool)
    {
    }

  private:
    template <typename> friend class locked;
    template <typename> friend class per_cpu;

    pcpu_pool *pool_;
};

/*
 * A T for each CPU, or for each concurrency id in a pool with PCPU_INDEX_CID. A copy is constructed
 * on its first use, and stays at its address until the per_cpu is destroyed or assigned to.
 *
 * Any threads may call local(), on_cpu() and iterate at once. Several may hold the same copy, since
 * a thread can be preempted or moved at any time, so T needs atomics or a lock of its own.
 *
 * A first use takes a lock, so the constructors of one per_cpu run one at a time. They must not
 * call its local() or on_cpu(). If one throws, the caller gets the exception and the next use tries
 * again. The pool must not be shared between processes.
 */
template <typename T> class per_cpu
{
    template <typename Value> class basic_iterator;

    template <typename Arg>
    static constexpr bool is_argument = !std::is_base_of_v<per_cpu, std::decay_t<Arg>> &&
                                        !std::is_same_v<in_pool, std::decay_t<Arg>>;

  public:
    using value_type = T;
    using iterator = basic_iterator<T>;
    using const_iterator = basic_iterator<const T>;

    /* Each copy will be T(). */
    per_cpu() : per_cpu(in_pool(nullptr))
    {
    }

    /*
     * Each copy will be T(args...), or T{args...} for an aggregate. The arguments are stored by
     * value and passed as const lvalues; std::ref() stores a reference.
     */
    template <typename First, typename... Rest, typename = std::enable_if_t<is_argument<First>>>
    explicit per_cpu(First &&first, Rest &&...rest)
        : per_cpu(in_pool(nullptr), std::forward<First>(first), std::forward<Rest>(rest)...)
    {
    }

    template <typename... Args>
    explicit per_cpu(in_pool where, Args &&...args)
        : state_(new_state(std::make_tuple(std::forward<Args>(args)...)))
    {
        if constexpr (may_embed()) {
            constexpr size_t align =
                alignof(element) > alignof(slot) ? alignof(element) : alignof(slot);
            void *object = pcpu_pool_alloc(where.pool_, slot_offset() + slot_size, align);

            if (object || errno != E2BIG) {
                slots_ = reinterpret_cast<slot *>(static_cast<char *>(detail::allocated(object)) +
                                                  slot_offset());
                state_->embedded = true;
                return;
            }
        }
        slots_ = static_cast<slot *>(
            detail::allocated(pcpu_pool_alloc(where.pool_, slot_size, alignof(slot))));
    }

    /* No T moves. `other` is left with no copies, and must be assigned to before it makes one. */
    per_cpu(per_cpu &&other) noexcept
        : slots_(std::exchange(other.slots_, nullptr)), state_(std::move(other.state_))
    {
    }

    per_cpu &operator=(per_cpu &&other) noexcept
    {
        per_cpu(std::move(other)).swap(*this);
        return *this;
    }

    ~per_cpu()
    {
        if (!slots_)
            return;
        pcpu_for_each_active(slots_, cpu) {
            if (element *made = load(pcpu_ptr(slots_, cpu))) {
                made->~element();
                if (!state_->embedded)
                    free_separate()(made);
            }
        }
        pcpu_free(state_->embedded ? storage_below(slots_) : slots_);
    }

    void swap(per_cpu &other) noexcept
    {
        std::swap(slots_, other.slots_);
        state_.swap(other.state_);
    }

    /* The calling CPU's copy. With rseq, only a first use makes a call. */
    T &local()
    {
        slot *const slots = slots_;
        const uint32_t id = pcpu_rseq_id(pcpu_rseq_field(slots));

        if (PCPU_LIKELY(pcpu_rseq_admits(slots, id))) {
            element *made = load(static_cast<slot *>(pcpu_rseq_copy(slots, id)));

            if (PCPU_LIKELY(made))
                return made->value;
        }
        return local_slow();
    }

    /* The copy that belongs to `cpu`. Aborts if the pool has no such CPU. */
    T &on_cpu(int cpu)
    {
        return value_at(pcpu_ptr(slots_, cpu));
    }

    /*
     * The constructed copies, in rising order of CPU. Iteration never waits, and may or may not
     * visit a copy whose constructor returns meanwhile.
     */
    iterator begin() noexcept
    {
        return iterator(slots_);
    }

    iterator end() noexcept
    {
        return {};
    }

    const_iterator begin() const noexcept
    {
        return const_iterator(slots_);
    }

    const_iterator end() const noexcept
    {
        return {};
    }

  private:
    static constexpr size_t max_embedded_size = 32768;
    static constexpr size_t min_page_size = 4096;
    static constexpr size_t cache_line_size = 128; /* x86-64 prefetches lines in pairs. */

    /* The wrapper lets T be an array or const, and hides T's own operator new. */
    struct element {
        template <typename... Args>
        explicit element(std::true_type /*parentheses*/, Args &...args) : value(args...)
        {
        }

        template <typename... Args>
        explicit element(std::false_type /*parentheses*/, Args &...args) : value{args...}
        {
        }

        T value;
    };

    /*
     * Each CPU has a slot, which is null until its element is constructed. An embedded element lies
     * just below its slot, in the same per-CPU object. One that is too large or too aligned for
     * that comes from operator new. The gdb command reads `slots_` too.
     */
    using slot = element *;
    static constexpr size_t slot_size = sizeof(void *);

    /* NOLINTBEGIN(misc-non-private-member-variables-in-classes): the types are private. */
    struct state {
        virtual ~state() = default;
        virtual element *construct(void *storage) const = 0;

        std::mutex constructing;
        bool embedded = false;
    };

    template <typename Tuple> struct state_with final : state {
        explicit state_with(Tuple &&stored) : arguments(std::move(stored))
        {
        }

        element *construct(void *storage) const override
        {
            return std::apply(
                [storage](auto &...args) {
                    using parentheses =
                        std::bool_constant<std::is_constructible_v<T, decltype(args)...>>;
                    return ::new (storage) element(parentheses(), args...);
                },
                arguments);
        }

        Tuple arguments;
    };
    /* NOLINTEND(misc-non-private-member-variables-in-classes) */

    template <typename Tuple> static std::unique_ptr<state> new_state(Tuple arguments)
    {
        return std::make_unique<state_with<Tuple>>(std::move(arguments));
    }

    static constexpr size_t round_up(size_t size, size_t align)
    {
        return (size + align - 1) / align * align;
    }

    static constexpr bool may_embed()
    {
        constexpr bool is_small = sizeof(element) <= max_embedded_size;

        return is_small && alignof(element) <= min_page_size;
    }

    static constexpr size_t slot_offset()
    {
        return round_up(sizeof(element), alignof(slot));
    }

    static void *storage_below(slot *where)
    {
        return reinterpret_cast<char *>(where) - slot_offset();
    }

    /* A separate element shares no cache line with another CPU's. */
    static constexpr size_t separate_align()
    {
        return round_up(alignof(element), cache_line_size);
    }

    struct free_separate {
        void operator()(void *storage) const noexcept
        {
            ::operator delete(storage, std::align_val_t(separate_align()));
        }
    };

    static element *load(const slot *where) noexcept
    {
        return __atomic_load_n(where, __ATOMIC_ACQUIRE);
    }

    T &value_at(slot *where)
    {
        element *made = load(where);

        return (PCPU_LIKELY(made) ? made : construct_once(where))->value;
    }

    __attribute__((noinline)) T &local_slow()
    {
        return value_at(pcpu_this_ptr(slots_));
    }

    __attribute__((cold, noinline)) element *construct_once(slot *where)
    {
        const std::lock_guard<std::mutex> lock(state_->constructing);
        element *made = load(where);

        if (made)
            return made;
        if (state_->embedded) {
            made = state_->construct(storage_below(where));
        } else {
            std::unique_ptr<void, free_separate> storage(::operator new(
                round_up(sizeof(element), separate_align()), std::align_val_t(separate_align())));

            made = state_->construct(storage.get());
            static_cast<void>(storage.release());
        }
        __atomic_store_n(where, made, __ATOMIC_RELEASE);
        return made;
    }

    template <typename Value> class basic_iterator
    {
      public:
        using iterator_category = std::forward_iterator_tag;
        using value_type = std::remove_cv_t<T>;
        using difference_type = std::ptrdiff_t;
        using pointer = Value *;
        using reference = Value &;

        basic_iterator() = default;

        /* An iterator converts to a const_iterator. */
        template <typename Other, typename = std::enable_if_t<std::is_same_v<const Other, Value>>>
        basic_iterator(const basic_iterator<Other> &other) noexcept
            : slots_(other.slots_), element_(other.element_), cpu_(other.cpu_)
        {
        }

        /* The CPU, or the concurrency id, that this copy belongs to. */
        int cpu() const noexcept
        {
            return cpu_;
        }

        reference operator*() const noexcept
        {
            return element_->value;
        }

        pointer operator->() const noexcept
        {
            return std::addressof(element_->value);
        }

        basic_iterator &operator++() noexcept
        {
            seek(pcpu_abi_next_active(slots_, cpu_));
            return *this;
        }

        basic_iterator operator++(int) noexcept
        {
            const basic_iterator before = *this;

            ++*this;
            return before;
        }

        friend bool operator==(const basic_iterator &a, const basic_iterator &b) noexcept
        {
            return a.element_ == b.element_;
        }

        friend bool operator!=(const basic_iterator &a, const basic_iterator &b) noexcept
        {
            return !(a == b);
        }

      private:
        friend per_cpu;
        template <typename> friend class basic_iterator;

        explicit basic_iterator(slot *slots) noexcept : slots_(slots)
        {
            seek(slots ? 0 : -1);
        }

        /* Stops at the first element from the active CPU `from` on. -1 stands for the end. */
        void seek(int from) noexcept
        {
            element_ = nullptr;
            for (cpu_ = from; cpu_ >= 0; cpu_ = pcpu_abi_next_active(slots_, cpu_)) {
                element_ = load(pcpu_ptr(slots_, cpu_));
                if (element_)
                    return;
            }
        }

        slot *slots_ = nullptr;
        element *element_ = nullptr;
        int cpu_ = -1;
    };

    slot *slots_ = nullptr;
    std::unique_ptr<state> state_;
};

/* Owns a struct pcpu_counter. One that was moved from must be assigned to before it is used. */
class counter
{
  public:
    counter() : counter_(detail::allocated(pcpu_counter_create()))
    {
    }

    counter(counter &&other) noexcept : counter_(std::exchange(other.counter_, nullptr))
    {
    }

    counter &operator=(counter &&other) noexcept
    {
        pcpu_counter_destroy(std::exchange(counter_, std::exchange(other.counter_, nullptr)));
        return *this;
    }

    ~counter()
    {
        pcpu_counter_destroy(counter_);
    }

    void add(int64_t n = 1) noexcept
    {
        pcpu_counter_add(counter_, n);
    }

    int64_t sum() const noexcept
    {
        return pcpu_counter_sum(counter_);
    }

    /* The counter, for the C functions. This object still owns it. */
    pcpu_counter *native_handle() const noexcept
    {
        return counter_;
    }

  private:
    pcpu_counter *counter_;
};

#if __has_include(<memory_resource>)
/* Allocates from a heap, which it does not own. It is thread-safe, and equal only to itself. */
class heap_resource : public std::pmr::memory_resource
{
  public:
    /* Uses the default heap. */
    heap_resource() noexcept = default;

    explicit heap_resource(pcpu_heap *source) noexcept : heap_(source)
    {
    }

    pcpu_heap *heap() const noexcept
    {
        return heap_;
    }

  private:
    void *do_allocate(size_t bytes, size_t align) override
    {
        return detail::allocated(align <= 16 ? pcpu_heap_alloc(heap_, bytes)
                                             : pcpu_heap_alloc_aligned(heap_, bytes, align));
    }

    void do_deallocate(void *ptr, size_t /*bytes*/, size_t /*align*/) override
    {
        pcpu_heap_free(ptr);
    }

    bool do_is_equal(const std::pmr::memory_resource &other) const noexcept override
    {
        return this == &other;
    }

    pcpu_heap *heap_ = nullptr;
};
#endif
} // namespace pcpu

#endif

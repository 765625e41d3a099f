/* The reference count of <pcpu/ref.h> for C++17: an object's one owner, and references to it. */
#ifndef PCPU_REF_HPP
#define PCPU_REF_HPP

#include <pcpu/pcpu.hpp>

namespace pcpu
{
namespace detail
{
template <typename T> struct counted {
    template <typename... Args>
    explicit counted(Args &&...args) : value(std::forward<Args>(args)...)
    {
    }

    static void release(void *context) noexcept
    {
        delete static_cast<counted *>(context);
    }

    std::unique_ptr<pcpu_ref, void (*)(pcpu_ref *)> count{allocated(pcpu_ref_create(release, this)),
                                                          pcpu_ref_destroy};
    T value;
};
} // namespace detail

/* NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks): the library calls the deleter. */

/* One reference, or none. It is copied and moved as a std::shared_ptr is. */
template <typename T> class ref
{
  public:
    ref() noexcept = default;

    ref(const ref &other) noexcept : object_(other.object_)
    {
        if (object_)
            pcpu_ref_get(object_->count.get());
    }

    ref(ref &&other) noexcept : object_(std::exchange(other.object_, nullptr))
    {
    }

    ref &operator=(ref other) noexcept
    {
        std::swap(object_, other.object_);
        return *this;
    }

    ~ref()
    {
        reset();
    }

    void reset() noexcept
    {
        if (object_)
            pcpu_ref_put(std::exchange(object_, nullptr)->count.get());
    }

    T *get() const noexcept
    {
        return object_ ? std::addressof(object_->value) : nullptr;
    }

    T &operator*() const noexcept
    {
        return object_->value;
    }

    T *operator->() const noexcept
    {
        return std::addressof(object_->value);
    }

    explicit operator bool() const noexcept
    {
        return object_ != nullptr;
    }

  private:
    template <typename> friend class ref_owner;

    detail::counted<T> *object_ = nullptr;
};

/*
 * Makes a T and holds its first reference. Destroying or resetting the owner kills the count, and
 * the T is destroyed with the last reference. Threads may call share() at once, but not while
 * another changes the owner.
 */
template <typename T> class ref_owner
{
  public:
    ref_owner() noexcept = default;

    template <typename... Args>
    explicit ref_owner(std::in_place_t, Args &&...args)
        : object_(new detail::counted<T>(std::forward<Args>(args)...))
    {
    }

    ref_owner(ref_owner &&other) noexcept : object_(std::exchange(other.object_, nullptr))
    {
    }

    ref_owner &operator=(ref_owner other) noexcept
    {
        std::swap(object_, other.object_);
        return *this;
    }

    ~ref_owner()
    {
        reset();
    }

    void reset() noexcept
    {
        if (object_)
            pcpu_ref_kill(std::exchange(object_, nullptr)->count.get());
    }

    /* A new reference, which is empty if the owner is. */
    ref<T> share() const noexcept
    {
        ref<T> shared;

        if (object_)
            pcpu_ref_get(object_->count.get());
        shared.object_ = object_;
        return shared;
    }

  private:
    detail::counted<T> *object_ = nullptr;
};

/* NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks) */
} // namespace pcpu

#endif

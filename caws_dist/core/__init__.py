"""What every layer uses: money, randomness, options, limits, errors and the kernel decorator."""

def best_stop(stepper, patches, noise, most):
    return 10 if noise.level else 0

// `native SIZE ITERATIONS` times liblbfgs on the Rosenbrock workload, with a gradient derived by hand.

#include <lbfgs.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static double rosenbrock(void *, const double *x, double *gradient, int size, double) {
  double value = 0;
  for (int at = 0; at < size; at += 2) {
    double valley = x[at + 1] - x[at] * x[at], distance = 1 - x[at];
    value += 100 * valley * valley + distance * distance;
    gradient[at] = -400 * valley * x[at] - 2 * distance;
    gradient[at + 1] = 200 * valley;
  }
  return value;
}

static int count(void *iterations, const double *, const double *, double, double, double, double, int, int done, int) {
  *(int *)iterations = done;
  return 0;
}

int main(int, char **arguments) {
  int size = atoi(arguments[1]), iterations = 0;
  double *x = lbfgs_malloc(size), value = 0;
  for (int at = 0; at < size; at++) {
    x[at] = at % 2 ? 1 : -1.2;
  }
  lbfgs_parameter_t settings;
  lbfgs_parameter_init(&settings);
  // As many pairs as qnsolve and SciPy keep.
  settings.m = 10;
  settings.max_iterations = atoi(arguments[2]);
  double started = now();
  lbfgs(size, x, &value, rosenbrock, count, &iterations, &settings);
  printf("{\"objective\": %.17g, \"iterations\": %d, \"seconds\": {\"solve\": %g, \"verdict\": 0}}\n", value, iterations,
         now() - started);
  return 0;
}

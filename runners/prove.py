from runners.proving.prove import solve_and_prove as solve_and_prove

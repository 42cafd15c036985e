"""The cycle time as a fraction, by rational arithmetic on explicit chains. Other solvers hand `fraction` on to it."""

"""Every task, by name. The first is the default of simulations."""

from bayesweight.tasks.base import Task
from bayesweight.tasks.choice.task import Choice
from bayesweight.tasks.estimation.task import Estimation
from bayesweight.tasks.pricing.task import Pricing

TASKS: dict[str, Task] = {task.name: task for task in (Estimation(), Pricing(), Choice())}

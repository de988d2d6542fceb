# Everything but the lab controllers, which run in their labs, and the two servers. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: retort
images:
  - { name: retort, newTag: production }
  - { name: retort-builder, newTag: production }
resources:
  - settings.yaml
  - web.yaml
  - intake.yaml
  - scheduler.yaml
  - datawarehouse.yaml
  - matcher.yaml
  - trigger.yaml
  - reporter.yaml
  - builder.yaml
  - storage.yaml
